"""The constants that affect a statistical result, or decide that it gets a note.

Each comment ends with where the value comes from:

Cochran
    His rule for chi-square tests, from "Some methods for strengthening the common chi-squared
    tests".
Convention
    A round value that is in common use.
Judgement
    Our own choice. Where it moves a p-value or an interval, a test fails without it, and
    docs/calibration.md measures the method as a whole.
Budget
    A cap on the work. It counts operations, not seconds, so that every machine gives one answer.

docs/methods.md has the formulas. What is guessed about the user's meaning is in `guesses`, and the
sizes that are refused are in `limits`.
"""

# ---- Every analysis

# The significance level of the tests behind a verdict or a note. It is also the alpha of the
# intervals in summaries, and the default alpha of some plots and intervals. Convention.
SIGNIFICANCE_LEVEL = 0.05
# A level is small if it has fewer cases than this, which is also the default of lump(). Judgement.
FEWEST_CASES = 10
# Small levels get a note only if the largest level has at least this many times as many cases as
# the smallest. Judgement.
SMALL_LEVEL_RATIO = 10
# describe marks a mean or a percentage that rests on fewer effective cases than this. Convention.
SMALL_BASE = 30
# Marginal means get a note if weighting the other factors by their sample proportions, instead of
# equally, would change a mean by more than this many standard deviations of the response.
# Judgement.
NOTABLE_MIX_GAP = 0.08

# ---- Chi-square tests

# The chi-square approximation is trusted if no expected count is below TINY_COUNT, and the
# proportion of them below AMPLE_COUNT is at most MOST_SPARSE_SHARE. Only the G2 tests apply the
# whole rule; the others require every expected count to reach AMPLE_COUNT. For catanova, events are
# few if they are fewer than AMPLE_COUNT. Cochran.
AMPLE_COUNT, TINY_COUNT, MOST_SPARSE_SHARE = 5, 1, 0.2
# cmh_test warns if a cell's expected count, summed over the strata, is below this. trend_test warns
# if the effective count behind its statistic is. Judgement.
LEAST_POOLED_COUNT = 2
# With fewer discordant pairs than this, mcnemar_test is exact by default, and warns if it uses the
# uncorrected chi-square approximation. Convention.
FEW_DISCORDANT_PAIRS = 25
# If a group has fewer cases than this, kruskal_test adds a note. A stratum with such a group is
# also left out of the homogeneity test behind the footnote on a pooled ratio or difference, because
# it would make that test reject too often. Convention.
SMALL_GROUP = 5
# The interval of lambda treats a level as possibly the true mode if its count is within this many
# standard errors of the largest count. Judgement.
CONTENDING_ERRORS = 2
# simpson may find two groups incomparable if the strata keep less than this share of the
# information on their difference. Judgement.
LEAST_OVERLAP = 0.1
# An exact p-value is replaced by a simulated one if gof_test would list more than
# MOST_PARTIAL_TABLES partial tables, or if fisher_test would process more than about
# MOST_FISHER_WORK array entries. Budget.
MOST_PARTIAL_TABLES, MOST_FISHER_WORK = 500_000, 400_000_000
# A subset's condition is searched for structural zeros only if its columns have at most this many
# combinations of values. Budget.
MOST_COMBINATIONS_TRIED = 1_000_000

# ---- The robust p-value of catanova

# A test simulates at most MOST_DRAWS tables, with at most MOST_RANDOM_ENTRIES entries in total. If
# that allows fewer than FEWEST_DRAWS tables, it uses an analytic approximation instead. Budget.
FEWEST_DRAWS, MOST_DRAWS, MOST_RANDOM_ENTRIES = 499, 99_999, 1_200_000
# The tests of the cells on a map simulate at most MOST_MAP_DRAWS tables, with at most
# MOST_MAP_ENTRIES entries in total. Budget.
MOST_MAP_DRAWS, MOST_MAP_ENTRIES = 1999, 2_500_000
# Unless its p-value is too close to the significance level to call, it stops after USUAL_DRAWS
# tables, or once ENOUGH_HITS have been as extreme as the observed one. Budget.
USUAL_DRAWS, ENOUGH_HITS = 4999, 250
# If the analytic p-value is below this, no simulation is run, since none could confirm it. Budget.
TOO_SMALL_TO_SIMULATE = 1e-6

# ---- Tau and proportions

# The summary leads with tau_model if the cells average fewer cases than this, since chance alone
# then gives them a tau of about 0.1 or more. Judgement.
THIN_CELL = 10
# The variance of a cell with fewer cases than this is computed from the fitted and the overall
# proportions, because its observed ones often imply a variance of zero. Judgement.
SMALL_CELL = 5
# If most cases are alone in their cells, the total has no tau_adj unless this many cells have two
# or more. Judgement.
FEWEST_SHARED_CELLS = 10
# The text of a summary or a report quotes tau_adj in place of tau if it is lower by at least this
# much. Judgement.
NOTABLE_BIAS = 0.005
# If the response has three or more levels, and one has a proportion below this, the summary checks
# whether terms that are not significant would be so on the logit scale. Judgement.
RARE_LEVEL = 0.1
# With fewer effective events than this (that is, one to three), a score interval uses the Poisson
# limit on the side towards zero, as Brown, Cai and DasGupta propose in "Interval estimation for a
# binomial proportion".
FEW_POISSON_EVENTS = 3.5
# The Poisson limit is used only for an event whose rate is below this. Judgement.
RARE_EVENT = 0.3
# A case or a cluster counts as fitted exactly if one minus its leverage is below this. It is also
# the floor for such quantities where they are divisors. Judgement.
LEAST_RESIDUAL_SHARE = 0.05
# The summary's check of the logit scale is skipped if the cells times the squared number of logit
# parameters exceed this. Budget.
MOST_LOGIT_WORK = 3e8
# A logit model with a smaller expected count than this is taken to be separated. Judgement.
SEPARATED_COUNT = 1e-6
# A sentence of a report also gives two observed figures if their gap differs from the adjusted gap
# by this fraction of it. Judgement.
NOTABLE_ADJUSTMENT = 0.25
# A report explains why a term is not significant if it has over this fraction of all the terms'
# importance. Judgement.
NOTABLE_SHARE = 0.05
# An ellipse that is resized to agree with its cell's test misses or passes the origin by this share
# of its size. Judgement.
ELLIPSE_CLEARANCE = 0.03

# ---- Surveys

# An estimate's df are based on the clusters that contribute to it, not on the whole design, if
# those number fewer than FEW_CLUSTERS and are less than FEW_CLUSTERS_SHARE of all clusters. A fit
# gets a note if its clusters or its df are fewer than FEW_CLUSTERS. Judgement.
FEW_CLUSTERS, FEW_CLUSTERS_SHARE = 30, 2 / 3
# An estimate of a numeric response has 0 df if levels that each lie in one cluster would account
# for more than this share of its variance. Judgement.
MOST_UNMEASURED_VARIANCE = 0.7
# Replicate weights are refused if their mean differs from that of the full sample's weights by this
# factor. Judgement.
REPLICATE_SIZE_RATIO = 2
# They give a warning if the variance that they give single cases differs from the right one by this
# factor. Leaving out a Fay's factor of 0.3 changes it by 2. Judgement.
REPLICATE_SCALE_RATIO = 1.4
# They give a warning too if the mean of their totals is further from the full sample's than this
# many of their standard deviations, and than this share of it. Judgement.
REPLICATE_BIAS_DEVIATIONS, REPLICATE_BIAS_SHARE = 2, 0.01
# A level whose total the replicates keep fixed gets a warning if its weights have less than this
# share of the usual variance, as they do in up to four clusters. Judgement.
CALIBRATED_VARIANCE_SHARE = 0.78
# A row of a table is not tested if its larger model has more parameters than this. Budget.
MOST_PARAMETERS_TESTED = 2000

# ---- A numeric response

# The variances are checked only in a design of up to this many columns, and entries. Budget.
MOST_COLUMNS_CHECKED, MOST_ENTRIES_CHECKED = 300, 2_000_000
# The terms are tested again with unequal variances if Bartlett's p-value is below this. Judgement.
UNEQUAL_VARIANCE_LEVEL = 0.1
# A result that pools the errors within subjects gets a warning if separate errors would reverse a
# test's verdict and change its p-value by this factor, or change a standard error by that one and
# by more than chance. Simulation.
CHANGED_PVALUE_RATIO, CHANGED_ERROR_RATIO = 2, 1.5
# If the design has no separate errors, it gets one when Huynh and Feldt's epsilon is below this.
# Convention.
LEAST_EPSILON = 0.75
# The table by error strata gets a warning if a stratum's largest plot (experimental unit) has at
# least this many times as many cases as its smallest. Judgement.
UNEQUAL_PLOTS_RATIO = 2

# ---- Importance

# With more submodels than this, importance is averaged over a random sample of the orders in which
# the terms can enter, not over all of them. Budget.
MOST_SUBMODELS = 5_000
# Sampling stops once every standard error is below this share of the model's sum of squares, or
# after MOST_ORDERS orders. Budget.
IMPORTANCE_PRECISION, MOST_ORDERS = 2e-4, 12_000
# The standard errors are trusted to stop the sampling only after this many batches. Judgement.
FEWEST_BATCHES = 20
# An order costs about the cube of the rank, so a wide design gets only as many as this much work
# allows, but at least FEWEST_ORDERS. Budget.
MOST_IMPORTANCE_WORK, FEWEST_ORDERS = 1e11, 80

# ---- Rounding error, by judgement of how many digits double precision leaves

# A share or a probability that is smaller than this is zero.
NEGLIGIBLE = 1e-12
# This replaces NEGLIGIBLE for the result of a long calculation. Statistics whose relative
# difference is smaller are treated as tied.
ROUNDING = 1e-9
# A sum of squares is treated as zero if it is below this share of the response's sum of squares.
ZERO_SUM_OF_SQUARES = 1e-27
# Numbers in the data that differ by less than this share of their size differ only by rounding.
STORAGE_ERROR = 1e-15
# A covariance matrix is singular if an eigenvalue is less than this share of the largest.
SINGULAR = 1e-14
# A column is aliased if less than this share of its length lies outside the columns before it.
ALIAS_TOLERANCE = 1e-10
# A column of unit length is treated as absent from an error stratum if its projection on that
# stratum is shorter than this.
STRATUM_TOLERANCE = 1e-7
# Tables whose log probabilities differ by less than this are tied, as in R's fisher.test.
LOG_TIE = 1e-7
