"""The numbers that the search still needs, each with its reason."""

# Holding out.
HELD_OUT_SHARE = 0.25  # Enough for a long run, while most of the log is left to learn from.
WARM_UP = 50  # Rows that a held-out run starts from: about what users give, and enough to place a few states.
JUDGED_ROWS = 12_000  # More would hardly change a score, and each candidate must simulate them all.
JUDGED_RUNS = 16  # Each costs a warm-up.

# The score.
BLOCKS = 8  # Stretches whose errors count as independent when two candidates are compared.
WORST = 4.0  # Errors are capped at this many standard deviations: one failure is as bad as another.
UNSKILLED = 0.7  # Above this error a long run has lost the data, as chaos or instability makes it.
SHORT_HORIZON = 20  # Rows of the runs that then order the candidates.
SKILL = 0.5  # They do if one's short runs err by less than this share of what the long-run winner's do.
NEGLIGIBLE = 0.01  # A gain of this share of the error is not worth a larger model, however sure it is.
EXACT = 1e-4  # Nor is any gain once the error is this share of the output's deviation.

# When to stop looking.
PATIENCE = 2  # Steps in a row, to a higher order or another curve, that may bring no gain.
PROGRESS = 0.98  # A step gains if it brings the held-out error under this share of the best so far.
WITHIN_REACH = (
    1.3  # A first, cheap fit of a kind is worth finishing if it errs at most this many times the leader.
)
BUDGET_SHARES = (
    0.55,
    0.8,
)  # Of a time budget: when the search stops, and the final fit. The bands take the rest.

# How much of a long log is used. These are for one output; more outputs get fewer rows, down to a third.
SEARCHED_ROWS = 24_000  # While structures are compared.
FITTED_ROWS = 100_000  # For the final state-space fit, whose error then hardly depends on the count.
GLANCED_ROWS = 6000  # For dead times, and for a first look at an ODE or a NARX.

# State-space models.
ORDERS = (
    1,
    2,
    3,
    4,
    6,
    8,
    12,
    16,
    24,
    32,
    40,
    48,
)  # Each step is about as large, in proportion, as the last.
LOW_ORDER = (
    3  # Up to here fits are cheap: all are tried, and dead times are tuned before states can mimic them.
)
HIGH_ORDER = 12  # Beyond it, curves are too dear to grow from a second order.
HORIZONS = (
    (8, 1),
    (45, 1),
    (12, 5),
    (12, 25),
)  # Of subspace starts: samples, and rows to each. Fast modes to slow.
KEPT_STARTS = 4  # Horizons that stay in the race at high orders.
ROUNDS = 3  # Of refinement, after which a fit has mostly settled. A new curve gets twice as many.
RIVAL_CURVES = 3  # A linearised step ranks curves only roughly, so its best few are raced.
RACE_STEPS = 4  # Of Levenberg-Marquardt, by which rival starts have drawn apart.
INTEGRATING = 1e-4  # An integrator's leak over the length of the log, which keeps its arithmetic regular.
MOST_CURVES = 8
CHANCE_GAIN = 6.0  # In χ²: what a useless curve gains, under its prior.
MOST_AVERAGED = 4  # Further members would add states, and little safety.
DISTINCT = 0.3  # Models that differ by less than this share of their error gain nothing from being averaged.

# ODE and NARX models.
MOST_LAGGED_OUTPUTS = 8  # Each output is a state, so their cost grows with the cube of the count.
