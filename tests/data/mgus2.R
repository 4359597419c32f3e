# Makes mgus2.json. From the project's root: Rscript tests/data/mgus2.R > tests/data/mgus2.json
# The data are the Mayo Clinic's (Kyle and others 2002), from R's survival package. Here the study
# closes at the end of 1994, the last year of entry, so no late entrant is followed for five years.
library(survival)
d <- mgus2[c("age", "sex", "dxyr", "futime", "death")]
closing <- 12 * (1995 - d$dxyr) - 6
d <- transform(d, death = death * (futime <= closing), futime = pmin(futime, closing))
men <- subset(d, sex == "M")
standardised <- function(group, months) {
  fit <- coxph(Surv(futime, death) ~ age + dxyr, d[d$sex == group, ])
  1 - mean(summary(survfit(fit, men), times = months)$surv)
}
cat(jsonlite::toJSON(digits = 8, auto_unbox = TRUE, dataframe = "columns", list(
  made_with = paste0("R ", getRversion(), ", survival ", packageVersion("survival")),
  risks_in_men = lapply(c("60" = 60, "120" = 120), function(months) {
    c(standardised("M", months), standardised("F", months))
  }),
  people = d
)), "\n")
