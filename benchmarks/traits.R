# Fit the peers of benchmarks/traits.py: Rscript traits.R METHOD FOLDER Q...
# It reads FOLDER/<i>.csv for the i-th Q, and writes FOLDER/<i>.<part> as plain numbers.

told <- function(x, q) {
  fit <- psych::fa(x, max(q, 1), fm = "ml", rotate = "oblimin", scores = "none")
  list(loadings = unclass(fit$loadings), correlation = c(if (is.null(fit$Phi)) 1 else fit$Phi))
}

parallel <- function(x, q) told(x, psych::fa.parallel(x, fm = "ml", fa = "fa", plot = FALSE)$nfact)

# It infers the number of factors, up to two more than there are. Its time grows with the rows.
bayesfm <- function(x, q) {
  x <- scale(head(na.omit(x), 1000))
  most <- min(q + 2, ncol(x) %/% 2)
  fit <- BayesFM::befa(x, Kmax = most, Nid = 2, burnin = 500, iter = 500, verbose = FALSE)
  fit <- BayesFM::post.sign.switch(BayesFM::post.column.switch(fit))
  home <- apply(fit$dedic, 2, function(k) which.max(tabulate(k + 1)) - 1)
  active <- sort(setdiff(home, 0))
  size <- colSums(fit$alpha * t(t(fit$dedic) == home)) / rowSums(t(fit$dedic) == home)
  square <- function(lower) {
    R <- matrix(0, most, most)
    R[lower.tri(R)] <- lower
    (R + t(R) + diag(most))[active, active]
  }
  list(loadings = size * outer(home, active, "=="), correlation = t(apply(fit$R, 1, square)))
}

arguments <- commandArgs(TRUE)
options(mc.cores = 1)
invisible(lapply(c("psych", "GPArotation", "BayesFM"), loadNamespace))
set.seed(1)
for (i in seq_along(arguments[-(1:2)])) {
  path <- function(part) file.path(arguments[2], paste0(i, ".", part))
  x <- read.csv(path("csv"))
  time <- system.time(answer <- get(arguments[1])(x, as.integer(arguments[i + 2])))
  answer$seconds <- time[["user.self"]] + time[["sys.self"]]
  for (part in names(answer)) {
    write.table(answer[[part]], path(part), row.names = FALSE, col.names = FALSE)
  }
}
