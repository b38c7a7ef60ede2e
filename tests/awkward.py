"""Small models, each of which stands for a kind of trouble that the solvers must master."""

from plain import model_of

BISTABLE = model_of(
    {"10 -> 01 and mirror": "D", "1 -> 0": 1, "0 -> 1": "h", "110 -> 111 and mirror": "growth/2"},
    control="growth",
    growth=10,
    D=20,
    h=0.0,
)
BROKEN_SYMMETRY = model_of(
    {"1 -> 0": "e", "0 -> 1": "e", "110 -> 111 and mirror": 1, "001 -> 000 and mirror": 1},
    order=["10", "01"],
    control="e",
    e=0.01,
)
CYCLIC = model_of(
    {
        "01 -> 00 and mirror": 1,
        "12 -> 11 and mirror": 1,
        "20 -> 22 and mirror": 1,
        "01 -> 10 and mirror": "D",
        "12 -> 21 and mirror": "D",
        "20 -> 02 and mirror": "D",
    },
    states=3,
    order=["01", "10", "12", "21", "02", "20"],
    control="D",
    D=1.0,
)
DIFFUSING_PAIRS = model_of(
    {"11 -> 00": "p", "110 -> 111 and mirror": "(1-p)/2", "10 -> 01 and mirror": 0.5},
    control="p",
    p=0.05,
)
FAST_HOPPING = model_of(
    {"1 -> 0": "s", "10 -> 11 and mirror": "s * growth / 2", "10 -> 01 and mirror": "D"},
    control="growth",
    growth=4.0,
    s=1.0,
    D=0.0,
)
FILLING = model_of(
    {"10 -> 11 and mirror": "c", "110 -> 100 and mirror": 0.8, "010 -> 000": 0.3},
    control="c",
    c=1.5,
)
HARD_1 = model_of({"10 -> 11": "c", "010 -> 101": 4.4, "110 -> 100": 3.0}, control="c", c=0.75)
HARD_2 = model_of(
    {
        "110 -> 111 and mirror": "c",
        "1 -> 0": 0.16,
        "100 -> 101 and mirror": 0.29,
        "110 -> 001 and mirror": 3.7,
    },
    control="c",
    c=0.81,
)
SLOW_EPIDEMIC = model_of(
    {"10 -> 11 and mirror": "growth / 2", "1 -> 2": 1, "2 -> 0": "w"},
    states=3,
    control="growth",
    growth=3.0,
    w=1e-05,
)
TRIPLET_ANNIHILATION = model_of(
    {
        "10 -> 01 and mirror": "D/2",
        "111 -> 000": "(1-D)/(1+growth)",
        "10 -> 11 and mirror": "(1-D)*growth/(1+growth)/2",
    },
    control="growth",
    growth=10,
    D=0.0,
)
TWO_ABSORBING = model_of(
    {
        "00 -> 01 and mirror": "mu/2",
        "00 -> 02 and mirror": "mu/2",
        "01 -> 11 and mirror": "mu",
        "02 -> 22 and mirror": "mu",
        "01 -> 00 and mirror": 1,
        "02 -> 00 and mirror": 1,
        "12 -> 10 and mirror": 1,
        "12 -> 02 and mirror": 1,
    },
    states=3,
    order=["0"],
    control="mu",
    mu=0.3,
)
TWO_BRANCHES = model_of(
    {"1 -> 0": 1, "10 -> 11 and mirror": "a / 2", "1110 -> 1111 and mirror": "b / 2"},
    control="a",
    a=2.0,
    b=3.6,
)
TWO_SPECIES = model_of(
    {"1 -> 0": 1, "2 -> 0": 1, "10 -> 11 and mirror": "growth/2", "20 -> 22 and mirror": "l2/2"},
    states=3,
    order=["1", "2"],
    control="growth",
    growth=5,
    l2=4,
)
VOTER = model_of({"10 -> 11 and mirror": "b", "10 -> 00 and mirror": 1}, control="b", b=1.5)
