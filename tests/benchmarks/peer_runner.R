# Times MatchIt: Rscript peer_runner.R CSV CALIPER
suppressMessages(library(MatchIt))
arguments <- commandArgs(trailingOnly = TRUE)
study <- read.csv(arguments[1])
cat(as.character(packageVersion("MatchIt")), "\n")
flush(stdout())
run <- function(rows) {
  suppressWarnings(matchit(t ~ s, rows, distance = rows$s, caliper = as.numeric(arguments[2]), std.caliper = FALSE))
}
invisible(run(head(study, 200)))
seconds <- system.time(partners <- run(study)$match.matrix)[["elapsed"]]
gaps <- na.omit(abs(study$s[as.integer(rownames(partners))] - study$s[as.integer(partners[, 1])]))
cat(seconds, length(gaps), mean(gaps), "\n")
