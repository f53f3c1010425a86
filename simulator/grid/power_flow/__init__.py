"""The power flow: the operating point from which a simulation starts."""
