"""How a case becomes a circuit: the contract, and RMS and EMT, which fulfil it."""
