# R's side of dimensions.py. It prints the seconds that the work took, and then its results.
suppressMessages(library(copula))
words <- commandArgs(TRUE)
set.seed(as.integer(words[1]))
work <- words[2]
theta <- as.numeric(words[4])
d <- as.integer(words[5])
count <- as.integer(words[6])
truth <- archmCopula(words[3], theta, dim = d)
log_density <- getAcop(truth)@dacopula

# fitCopula is the package's own way. Calling its density from optimize is the fastest way.
estimate <- function() {
  u <- pobs(rCopula(150, truth))
  if (work == "fitCopula") {
    return(coef(fitCopula(truth, u, "mpl", start = theta, estimate.variance = FALSE)))
  }
  optimize(function(x) -sum(log_density(u, x, log = TRUE)), theta * c(0.55, 2), tol = 1e-6)$minimum
}

if (work == "density") {
  u <- pmin(pmax(outer(seq_len(count), sqrt(seq_len(d) - 0.7)) %% 1, 1e-6), 1 - 1e-6)
  once <- function() mean(log_density(u, theta, log = TRUE))
  count <- 1
} else {
  once <- estimate
}
invisible(once())
seconds <- system.time(results <- replicate(count, once()))[["elapsed"]]
cat(seconds, format(results, digits = 15))
