"""The gate's sample of each benchmark table.

A case is a tuple whose first item names the function of gate_worker.py that builds it. Only cases
that end by themselves are listed, since what a time limit leaves depends on the machine's load.
"""

MAINTENANCE = [
    ("plant", "maintenance/single_200.dat", "single"),
    ("plant", "maintenance/single_10000.dat", "single"),
    ("plant", "maintenance/priority_1000.dat", "priority"),
    ("plant", "maintenance/priority_near_one_30.dat", "priority"),
    ("plant", "maintenance/priority_k_of_n_40.dat", "priority"),
    ("plant", "maintenance/contract_8.dat", "contract"),
    ("plant", "maintenance/contract_50.dat", "contract", "pessimistic"),
    ("plant", "maintenance/contract_200.dat", "contract"),
    ("plant", "maintenance/allowance_24.dat", "allowance"),
    ("plant", "maintenance/allowance_24.dat", "allowance", "pessimistic"),
    ("generated", "single", 2000, "cents", "minutes"),
    ("generated", "allowance", 200, "cents"),
    ("generated", "contract", 100, "cents"),
]

EDITS = [
    *(("edit", name, 12) for name in ("setup", "technicians", "on_time", "two_lines", "bonus")),
    ("edit", "setup", 1000),
    ("edit", "technicians", 100),
    ("edit", "on_time", 500),
    ("edit", "downtime", 200),
    ("edit", "two_lines", 200),
    ("edit", "bonus", 4),
    *(("contract", edit, 0) for edit in ("set-up", "precedence", "overtime")),
    *(("contract", edit, 1, "pessimistic") for edit in ("set-up", "precedence", "overtime")),
]

NETWORKS = [
    *(("plant", f"networks/{name}.dat", "single") for name in ("bridge_5", "bridges_1000")),
    *(("allocation", number) for number in range(5, 384, 18)),
]

GENERAL = [
    *(("described", "pitfalls", number) for number in range(22)),
    *(("described", "basblib", number) for number in range(0, 52, 2)),
]

_SLOW_IN_BOLIB = (48, 52, 60, 124, 128)
BOLIB = [("described", "bolib", n) for n in range(0, 171, 4) if n not in _SLOW_IN_BOLIB]

MPS = [
    ("mps", name)
    for name in (
        "moore90.mps",
        "knapsack.mps",
        "milp_4_20_10_0110.mps",
        "K5020W01.KNP.mps",
        "K5040W03.KNP.mps",
        "2AP05-2.mps",
        "int0sum_i0_110.mps.gz",
        "int0sum_i0_210.mps.gz",
        "p0033.mps",
        "lseu-0.100000.mps",
        "p0033-0.900000.mps",
        "stein45-0.900000.mps",
        "bmilplib_60_9.mps.gz",
        "bmilplib_110_6.mps.gz",
        "bmilplib_160_3.mps.gz",
        "miblp_20_15_50_0110_10_6.mps",
        "miblp_20_20_50_0110_15_3.mps",
    )
]

APPLICATIONS = [
    ("application", name, size, seed)
    for name, size, seed in (
        ("flow_interdiction", 4, 0),
        ("flow_interdiction", 12, 1),
        ("toll_pricing", 5, 0),
        ("toll_pricing", 7, 1),
        ("generator_maintenance", 6, 0),
        ("generator_maintenance", 9, 1),
        ("strategic_bidding", 10, 0),
        ("strategic_bidding", 20, 1),
        ("retail_tariff", 3, 0),
        ("retail_tariff", 4, 1),
        ("path_interdiction", 5, 0),
        ("path_interdiction", 7, 0),
        ("storage_trader", 24, 0),
        ("storage_trader", 72, 1),
    )
]

RESTATING = [("restated", seed) for seed in range(18)]

MPEC = [
    ("mpec", name)
    for name in (
        "bard1m",
        "bard3m",
        "bilin",
        "desilva",
        "ex9.1.1",
        "ex9.2.3",
        "flp4-1",
        "nash1b",
        "outrata31",
        "qpec1",
        "scholtes4",
    )
]

TABLES = {
    "maintenance": MAINTENANCE,
    "edits": EDITS,
    "networks": NETWORKS,
    "general": GENERAL,
    "bolib": BOLIB,
    "mps": MPS,
    "applications": APPLICATIONS,
    "restating": RESTATING,
    "mpec": MPEC,
}
