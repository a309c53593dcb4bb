# Write many.json: R's proportional marginal means and added interactions, on seeded skewed designs.
#
#     Rscript tests/r/make_many.R

suppressMessages(library(emmeans))
emm_options(msg.interaction = FALSE, msg.nesting = FALSE)

SIDES <- c("a + b + c + x", "a * b + c", "a + b * c + x", "a * b + a * c", "(a + b + c)^2 + x", "a / u")

draw <- function(seed) {
  set.seed(seed)
  n <- 150
  a <- sample(3, n, TRUE, c(5, 3, 2))
  b <- 1 + rbinom(n, 1, 0.15 + a / 8)
  c <- 1 + rbinom(n, 2, 0.2 + b / 6)
  x <- round(rnorm(n, a), 1)
  y <- round(a * b + c + x / 2 + rnorm(n), 1)
  data.frame(a = paste0("a", a), b = paste0("b", b), c = paste0("c", c),
             u = paste0("a", a, "u", 1 + rbinom(n, 1, a / 5)), x = x, y = y,
             r = as.integer(y + rnorm(n) > 5), stringsAsFactors = TRUE)
}

means <- function(fit, specs) {
  table <- as.data.frame(summary(emmeans(fit, specs, weights = "proportional")))
  list(estimate = table$emmean, se = table$SE)
}

answers <- function(seed) {
  rows <- draw(seed)
  side <- SIDES[seed]
  fit <- lm(as.formula(paste("y ~", side)), rows)
  is_nested <- grepl("/", side)
  added <- if (!is_nested) add1(fit, ~ .^2 - a:b:c, test = "F")[-1, ]
  list(rows = rows, side = side, a = means(fit, "a"),
       within = if (!is_nested) means(fit, ~ a | b),
       shares = means(lm(as.formula(paste("r ~", side)), rows), "a")$estimate,
       added = if (length(added$Df)) list(term = I(rownames(added)), df = I(added$Df),
                                          sum_sq = I(added$`Sum of Sq`), F = I(added$`F value`),
                                          pvalue = I(added$`Pr(>F)`)))
}

folder <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
jsonlite::write_json(list(designs = lapply(seq_along(SIDES), answers)), file.path(folder, "many.json"),
                     digits = I(13), auto_unbox = TRUE, null = "null", dataframe = "columns")
