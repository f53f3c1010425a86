"""Studies: each is one module or folder of this package, named as the study with `_` for `-`.

A module has a `TITLE`, `add_arguments(parser)` for its own flags, and `run(study)`, which gets a `Study`. One that
times the simulator sets `USES_RANKS`, and runs as the leader of `join_ranks()`. One that reports no time sets
`IS_TIMED = False`, and is not watched for a disturbed machine.
"""

STUDIES = {
    "optima": "optimal splits drawn on the network, and what moving one generator does",
    "embedding": "qubits and couplers against buses",
    "annealing": "time to solution against embedding, chain strength and annealing time",
    "near-optimal": "distributions of the relative error, and what such splits look like",
    "k-way": "recursive bisection against one QUBO over all parts",
    "samplers": "every sampler and baseline on the same grids",
    "cost-model": "each term of the QUBO beside the FLOPs counted and the time measured",
    "scaling": "speed-up on up to 1,024 ranks, predicted from real splits, and measured on the ranks at hand",
    "repartition": "the time of each repartitioning policy, as reconfigurations come more often",
    "sampling-budget": "partitioning time plus simulation time, against samples and annealing effort",
    "loop": "sampling, factorising and simulating through cascades, for each sampler and budget",
}
