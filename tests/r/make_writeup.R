# Write writeup.json: R's answers for separate errors, effect sizes, one-sided comparisons,
# correspondence analysis and weighted descriptions, on seeded designs.
#
#     Rscript tests/r/make_writeup.R

suppressMessages({
  library(afex)
  library(ca)
  library(effectsize)
  library(emmeans)
  library(multcomp)
  library(survey)
})
options(contrasts = c("contr.sum", "contr.poly"))

some <- function(choices) choices[sample(length(choices), 1)]
quietly <- function(code) suppressWarnings(suppressMessages(code))
estimates <- function(table, ...) {
  table <- as.data.frame(summary(table, infer = TRUE, ...))
  column <- function(pattern) table[[grep(pattern, names(table))]]
  list(estimate = column("^(emmean|estimate|ratio)$"), se = table$SE, df = table$df,
       lower = table$lower.CL, upper = table$upper.CL, pvalue = table$p.value)
}
sizes <- function(fit) {
  eta <- quietly(eta_squared(fit, alternative = "two.sided"))
  list(term = eta$Parameter, partial_eta_sq = eta$Eta2_partial, lower = eta$CI_low, upper = eta$CI_high,
       partial_omega_sq = quietly(omega_squared(fit, ci = NULL))$Omega2_partial)
}

repeated <- function(seed) {
  set.seed(seed)
  kind <- c("mixed", "crossed", "trials", "covariate")[1 + seed %% 4]
  n <- some(10:16)
  rows <- expand.grid(a = factor(seq_len(some(3:4))), b = factor(seq_len(if (kind == "crossed") 3 else 1)), id = factor(1:n))
  rows$g <- factor(c(1, 1, 2, 2, 3, 3, sample(3, 10, TRUE))[rows$id])
  x <- round(rnorm(n), 2)
  rows$x <- (x - mean(x))[rows$id]
  if (kind == "trials") rows <- rows[rep(seq_len(nrow(rows)), sample(3, nrow(rows), TRUE)), ]
  step <- as.integer(rows$a)
  rows$y <- round(rnorm(n)[rows$id] * step + step * as.integer(rows$g) / 2 + rnorm(nrow(rows), sd = step / 2), 2)
  fit <- quietly(aov_ez("id", "y", rows, between = "g", within = c("a", if (kind == "crossed") "b"),
                        covariate = if (kind == "covariate") "x", factorize = FALSE))
  table <- anova(fit)
  means <- function(specs) quietly(emmeans(fit, specs))
  list(kind = kind, rows = as.list(rows), sizes = sizes(fit),
       side = switch(kind, crossed = "g * a * b", covariate = "(g + x) * a", "g * a"),
       anova = list(term = rownames(table), F = table$F, df_gg = table$`num Df`, df_resid_gg = table$`den Df`,
                    pvalue_gg = table$`Pr(>F)`, generalized_eta_sq = table$ges),
       means = estimates(means(~ a | g)), within = estimates(pairs(means(~a), reverse = FALSE)),
       between = estimates(pairs(means(~ g | a))),
       trends = estimates(contrast(means(~ a * g), interaction = c("poly", "consec"))),
       groups_at_each = joint_tests(means(~ g | a), by = "a")$p.value)
}

comparisons <- function(seed) {
  set.seed(seed)
  n <- some(40:70)
  rows <- data.frame(a = factor(sample(some(3:5), n, TRUE)), b = factor(sample(2, n, TRUE)), x = round(rnorm(n), 2))
  rows$y <- round(exp((as.integer(rows$a) %% 3 - as.integer(rows$b) + rows$x + rnorm(n)) / 3), 3)
  fit <- lm(log(y) ~ x + b + a, rows)
  means <- emmeans(fit, ~a)
  dunnett <- function(side) {
    tests <- glht(fit, mcp(a = "Dunnett"), alternative = side)
    precise <- GenzBretz(maxpts = 5e5, abseps = 1e-5)
    list(pvalue = as.vector(summary(tests, test = adjusted(algorithm = precise))$test$pvalues),
         limits = unname(confint(tests, calpha = adjusted_calpha())$confint[, 2:3]))
  }
  against_first <- contrast(means, "trt.vs.ctrl")
  list(rows = as.list(rows), sizes = sizes(aov(fit)), greater = dunnett("greater"), less = dunnett("less"),
       holm = estimates(against_first, adjust = "holm", side = ">"),
       sidak = estimates(against_first, adjust = "sidak", side = "<"),
       ratios = estimates(against_first, adjust = "bonferroni", type = "response"),
       cohen_d = -summary(eff_size(means, sigma(fit), df.residual(fit)))$effect.size)
}

tables <- function(seed) {
  set.seed(seed)
  shape <- sample(2:7, 2, TRUE)
  counts <- matrix(1 + rpois(prod(shape), 30 * rexp(prod(shape))), shape[1])
  fit <- ca(counts)
  principal <- function(standard) unname(sweep(standard, 2, fit$sv, "*"))
  list(counts = counts, singular_values = I(fit$sv), rows = principal(fit$rowcoord), columns = principal(fit$colcoord),
       row_distances = unname(fit$rowdist))
}

described <- function(seed) {
  set.seed(seed)
  n <- 200
  rows <- data.frame(town = sample(40, n, TRUE), g = sample(c("p", "q"), n, TRUE), w = round(runif(n, 1, 4), 1),
                     y = round(rnorm(n), 2), r = sample(c("u", "v", "w"), n, TRUE))
  rows$y[sample(n, 15)] <- rows$r[sample(n, 20)] <- NA
  design <- svydesign(~town, weights = ~w, data = rows)
  by_group <- function(formula, statistic) svyby(formula, ~g, design, statistic, na.rm = TRUE)
  list(rows = as.list(rows), mean = by_group(~y, svymean)$y, se = unname(SE(by_group(~y, svymean))),
       sd = sapply(c("p", "q"), function(x) sqrt(coef(svyvar(~y, subset(design, g == x & !is.na(y))))[[1]]), USE.NAMES = FALSE),
       shares = unname(as.matrix(by_group(~r, svymean)[, 2:4])), pvalue = svychisq(~ r + g, design)$p.value[[1]])
}

folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
jsonlite::write_json(
  list(repeated = lapply(1:12, repeated), comparisons = lapply(1:6, comparisons), tables = lapply(1:10, tables),
       described = lapply(1:3, described)),
  file.path(folder, "writeup.json"), digits = I(13), auto_unbox = TRUE, null = "null", na = "null")
