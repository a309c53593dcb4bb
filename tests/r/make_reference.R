# Generate seeded designs and tables, and store R's answers for test_against_r.py.
# Run from the project's root:  Rscript tests/r/make_reference.R
suppressPackageStartupMessages({
  library(car); library(emmeans); library(vegan); library(vcd); library(jsonlite)
})
emm_options(nesting = NULL, msg.interaction = FALSE, msg.nesting = FALSE)

# u is nested in a, with labels of its own and unequal numbers of them.
SIDES <- c(
  "a", "a + b", "a * b", "a + b + c", "a * b + c", "a * b * c", "(a + b + c)^2", "a + b + c + d",
  "a * b + c * d", "a / b", "a / u", "a + b %in% a + c", "I(x) + a", "a * I(x)", "a * b + I(x)",
  "a + poly(x, 2)", "a + log(z) + b", "a + I(x) * I(z)", "a + b + a:b - b", "a + I(x^2) + I(x)"
)

make_rows <- function(case) {
  n <- sample(45:70, 1)
  draw <- function(name, k) paste0(name, sample(k, n, TRUE, prob = runif(k, 0.4, 1)))
  rows <- data.frame(a = draw("a", sample(2:4, 1)), b = draw("b", sample(2:3, 1)),
                     c = draw("c", 2), d = draw("d", 3))
  if (case %% 3 == 0) rows$b[rows$a == "a1" & rows$b == "b2"] <- "b1"  # an empty cell
  if (case %% 7 == 0) rows$a[1] <- "a9"                                # a level with one row
  rows$u <- paste0(rows$a, "u", ifelse(rows$a == "a1", sample(3, n, TRUE), sample(2, n, TRUE)))
  rows$x <- round(rnorm(n, 3, 2), 1)
  rows$z <- round(runif(n, 1, 9), 1)
  signal <- as.integer(factor(rows$a)) + 0.7 * (rows$b == "b1") + 0.2 * rows$x
  rows$y <- round(signal + rnorm(n), 2)
  rows$r <- paste0("r", findInterval(signal + rnorm(n, 0, 2), quantile(signal, c(0.3, 0.7))))
  if (case %% 5 == 0) rows$r[2] <- "r9"                                # a rare response level
  mode <- (case %/% length(SIDES)) %% 4
  rows$n <- if (mode %% 2 == 1) sample(1:4, n, TRUE) else 1
  rows$w <- if (mode >= 2) round(runif(n, 0.2, 3), 2) else 1
  rows
}

with_coding <- function(coding, code) {
  old <- options(contrasts = c(coding, "contr.poly"))
  on.exit(options(old))
  code
}

# R omits, or gives no df for, a term that adds nothing.
term_rows <- function(table, fit) {
  labels <- c(attr(terms(fit), "term.labels"), "Residuals")
  found <- as.data.frame(table)[match(labels, rownames(table)), ]
  found[is.na(found$Df) | found$Df == 0, c("Df", "Sum Sq")] <- 0
  list(df = found$Df, sum_sq = found[["Sum Sq"]], F = found[["F value"]], pvalue = found[["Pr(>F)"]])
}

three_types <- function(formula, cases) {
  fit <- with_coding("contr.sum", do.call(lm, list(formula, cases, weights = cases$w)))
  is_aliased <- anyNA(coef(fit))
  tables <- list(
    `1` = term_rows(anova(fit), fit),
    `2` = term_rows(suppressMessages(Anova(fit, type = 2)), fit)
  )
  if (!is_aliased) tables$`3` <- term_rows(Anova(fit, type = 3), fit)
  tables
}

# emmeans leaves out the limits when nothing is estimable.
pick <- function(table, columns) {
  lapply(setNames(nm = columns), function(name) {
    I(if (name %in% names(table)) as.numeric(table[[name]]) else rep(NA_real_, nrow(table)))
  })
}

numeric_answers <- function(side, rows, cases) {
  formula <- as.formula(paste("y ~", side))
  refit <- function(coding) with_coding(coding, do.call(lm, list(formula, cases, weights = cases$w)))
  coded <- lapply(c(treatment = "contr.treatment", sum = "contr.sum", helmert = "contr.helmert"),
                  function(coding) {
    fit <- refit(coding)
    list(params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))))
  })
  fit <- refit("contr.treatment")
  first <- match(seq_len(nrow(rows)), cases$row)
  means <- suppressMessages(emmeans(fit, "a", data = cases))
  answers <- list(
    terms = I(attr(terms(fit), "term.labels")), coded = coded, anova = three_types(formula, cases),
    rsquared = summary(fit)$r.squared, rsquared_adj = summary(fit)$adj.r.squared,
    fitted = head(unname(fitted(fit)[first]), 8), leverage = head(unname(hatvalues(fit)[first]), 8),
    emmeans = pick(summary(means), c("emmean", "SE", "lower.CL", "upper.CL")),
    pairs = lapply(c(tukey = "tukey", holm = "holm", bonferroni = "bonferroni", none = "none"),
                   function(adjust) {
      found <- summary(pairs(means, adjust = adjust), infer = TRUE)
      pick(found, c("estimate", "SE", "lower.CL", "upper.CL", "p.value"))
    })
  )
  if (side == "a" && all(cases$w == 1)) {
    answers$hsd <- lapply(as.list(as.data.frame(TukeyHSD(aov(formula, cases))$a)), I)
  }
  answers
}

categorical_answers <- function(side, cases) {
  cases$w <- 1
  indicators <- model.matrix(~ 0 + r, cases)
  total <- sum(scale(indicators, scale = FALSE)^2)
  each <- lapply(seq_len(ncol(indicators)), function(level) {
    cases$indicator <- indicators[, level]
    three_types(as.formula(paste("indicator ~", side)), cases)
  })
  tables <- lapply(setNames(nm = names(each[[1]])), function(type) list(
    df = I(head(each[[1]][[type]]$df, -1) * (ncol(indicators) - 1)),
    tau = I(head(Reduce(`+`, lapply(each, function(one) one[[type]]$sum_sq)), -1) / total)
  ))
  design <- model.matrix(as.formula(paste("~", side)), cases)[, -1, drop = FALSE]
  axes <- rda(indicators, design)
  list(anova = tables, tau_model = RsquareAdj(axes)$r.squared,
       singular_values = I(unname(sqrt(axes$CCA$eig * (nrow(cases) - 1) / nrow(cases)))))
}

make_design <- function(case) {
  set.seed(case)
  side <- SIDES[case %% length(SIDES) + 1]
  rows <- make_rows(case)
  cases <- cbind(rows, row = seq_len(nrow(rows)))[rep(seq_len(nrow(rows)), rows$n), ]
  used <- c(all.vars(as.formula(paste("~", side))), "y", "r",
            if (any(rows$n != 1)) "n", if (any(rows$w != 1)) "w")
  list(side = side, rows = as.list(rows[used]), numeric = numeric_answers(side, rows, cases),
       categorical = categorical_answers(side, cases))
}

make_table <- function(case) {
  set.seed(1000 + case)
  shape <- if (case %% 2 == 0) c(2, 2) else c(sample(2:4, 1), sample(3:5, 1))
  repeat {
    counts <- matrix(rpois(prod(shape), runif(prod(shape), 0.3, if (case %% 2 == 0) 25 else 6)), shape[1])
    if (all(rowSums(counts) > 0) && all(colSums(counts) > 0)) break
  }
  plain <- suppressWarnings(chisq.test(counts, correct = FALSE))
  exact <- fisher.test(counts, workspace = 2e8)
  measures <- assocstats(counts)
  answers <- list(
    counts = counts, statistic = unname(plain$statistic), pvalue = plain$p.value,
    corrected = suppressWarnings(chisq.test(counts))$p.value, residuals = plain$residuals,
    adjusted = plain$stdres, g = measures$chisq_tests[1, 1], cramers_v = measures$cramer,
    fisher = exact$p.value
  )
  if (all(shape == 2)) {
    answers$less <- fisher.test(counts, alternative = "less")$p.value
    answers$greater <- fisher.test(counts, alternative = "greater")$p.value
    answers$conditional <- c(unname(exact$estimate), exact$conf.int)
    if (all(counts > 0)) answers$woolf <- as.vector(confint(oddsratio(counts, log = FALSE)))
  }
  answers
}

make_strata <- function(case) {
  set.seed(2000 + case)
  shape <- c(if (case %% 2 == 0) c(2, 2) else c(sample(2:3, 1), sample(3:4, 1)), sample(2:5, 1))
  counts <- array(rpois(prod(shape), runif(prod(shape), 2, 14)), shape)
  plain <- mantelhaen.test(counts, correct = FALSE)
  answers <- list(counts = counts, statistic = unname(plain$statistic), df = unname(plain$parameter),
                  pvalue = plain$p.value, corrected = mantelhaen.test(counts)$p.value)
  if (all(shape[1:2] == 2)) answers$odds_ratio <- c(unname(plain$estimate), plain$conf.int)
  answers
}

make_transforms <- function() {
  x <- c(0, 1, 1, 2.5, 4, 4, 4, 7, 10, 1234.5)
  new <- c(0.5, 3, 20)
  cuts <- c("cut(x, 3)", "cut(x, c(-Inf, 1, 4, Inf))", "cut(x, c(0, 4, 2000), include.lowest = TRUE)",
            "cut(x, c(0, 4, 1234.5), right = FALSE, include.lowest = TRUE)",
            "cut(x, quantile(x), include.lowest = TRUE)", "cut(x, c(-1, 1.001, 1.002, 2000))")
  scores <- c("scale(x)", "scale(x, center = FALSE)", "scale(x, scale = FALSE)", "I(-x^2 + 2^-1)",
              "I(2 * x %% 3)", "I(x %/% 3)", "log(x + 1, 2)", "I((x - median(x)) / sd(x))",
              "ifelse(x > 1 & x < 5 | !x < 100, x, 0)", "as.numeric(factor(x))", "pmin(x, 4)",
              "I(2^x^0.1)", "round(x / 3, 1)")
  evaluate <- function(text) eval(parse(text = text))
  list(x = x, new = new, poly = unclass(poly(x, 3))[, 1:3], poly_new = unclass(predict(poly(x, 3), new))[, 1:3],
       cuts = lapply(setNames(nm = cuts), function(text) as.character(evaluate(text))),
       scores = lapply(setNames(nm = scores), function(text) as.vector(evaluate(text))))
}

make_term_orders <- function() {
  sides <- c("a * b * c * d", "(a + b + c + d)^3", "a:b + c + a", "(a + b) * (c + d)", "a / b / c",
             "(a + b) / c", "a / (b + c)", "a * b * c - a:b:c", "(a + b):(c + d)", "a + b %in% a",
             "a + (b + c) %in% a", "a * b - a", "(a + b)^2 + c + (c + d)^2", "a + a + b:b",
             "-1 + a", "a - 1 + b", "a + 0 + 1", "a * (b + c / d)", "a:b^2", "a - b + b")
  lapply(setNames(nm = sides), function(side) {
    found <- terms(as.formula(paste("y ~", side)))
    list(terms = I(attr(found, "term.labels")), intercept = attr(found, "intercept") == 1)
  })
}

packages <- c("car", "emmeans", "vegan", "vcd")
reference <- list(
  versions = c(list(R = R.version.string),
               lapply(setNames(nm = packages), function(name) as.character(packageVersion(name)))),
  designs = lapply(0:119, make_design), tables = lapply(1:60, make_table),
  strata = lapply(1:30, make_strata), transforms = make_transforms(), term_orders = make_term_orders()
)
writeLines(toJSON(reference, digits = I(14), auto_unbox = TRUE, na = "string"), "tests/r/reference.json")
