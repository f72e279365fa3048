# The HD estimator's first two cross-validated paths in glmnet. Run by benchmark_peers.py.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[1])
p <- as.integer(arguments[2])
repeats <- as.integer(arguments[3])
table <- matrix(readBin("data.bin", "double", n * (p + 3)), n)
y <- table[, 1]
folds <- table[, 2]
a <- table[, 3]
x <- table[, -(1:3)]
grid <- exp(seq(log(2), log(0.2), length.out = 15)) * sqrt(log(p) / n)
controls <- y == 0
with_exposure <- cbind(x, a)
x_controls <- x[controls, ]

two_paths <- function() {
  # glmnet rescales the penalty factors to sum to the number of columns.
  initial <- cv.glmnet(with_exposure, y, family = "binomial", lambda = grid * p / (p + 1),
                       penalty.factor = c(rep(1, p), 0), foldid = folds, standardize = FALSE)
  gamma <- as.numeric(coef(initial, s = "lambda.min"))
  weights <- plogis(gamma[1] + x_controls %*% gamma[2:(p + 1)])[, 1]
  exposure <- cv.glmnet(x_controls, a[controls], weights = weights, lambda = grid,
                        foldid = folds[controls], standardize = FALSE)
  as.numeric(coef(exposure, s = "lambda.min"))
}

alpha <- two_paths()
seconds <- replicate(repeats, sum(system.time(two_paths())[c("user.self", "sys.self")]))
writeBin(c(median(seconds), alpha), "result.bin")
