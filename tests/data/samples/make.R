# Writes the files in this folder, which Python's libraries cannot. Run it here: Rscript make.R
library(bit64)
library(haven)

clock <- c("2021-01-01 00:30", "2021-07-01 00:30", NA, "2021-03-01 00:00")
visits <- data.frame(id = 1:4, y = c(2.5, NA, -77, 4))

columns <- visits
columns$long <- as.integer64(c("9007199254740993", "9007199254740995", NA, "-5"))
columns$berlin <- as.POSIXct(clock, tz = "Europe/Berlin")
columns$parts <- strptime(clock, "%Y-%m-%d %H:%M", tz = "UTC")
columns$day <- as.Date(c("2021-01-01", NA, "9999-12-31", "1900-01-01"))
columns$scaled <- scale(c(1, 2, NA, 3))
columns$pair <- cbind(a = 1:4, b = 5:8)
columns$arm <- addNA(factor(c("low", NA, "high", "low"), c("low", "high")))
columns$text <- as.character(c(1L, NA, 3L, 4L))
columns$answer <- labelled_spss(c(1, 2, 9, 98), c(yes = 1, no = 2, Refused = 9),
                                na_values = 9, na_range = c(90, 99))
saveRDS(columns, "columns.rds")

unclear <- visits[1:2, ]
unclear$local <- .POSIXct(c(1609455600, 1625090400), "")  # two midnights in Berlin
unclear$bytes <- as.raw(1:2)
saveRDS(unclear, "unclear.rds")

double_it <- compiler::cmpfun(function(x) sapply(x, function(each) 2 * each))
closure <- (function(a, ...) function() a)(1, 2)
model <- glm(y ~ id, data = visits)
others <- list(as.raw(1:3), y ~ x, sum, new.env(), as.environment("package:stats"))
many <- paste0("n", 1:1200)
for (name in many) assign(name, 1)
save(list = c("double_it", "closure", "model", "others", many, "visits"),
     file = "workspace.RData", compress = "xz")

write_dta(data.frame(answer = labelled(c(1, 2, tagged_na("a"), NA),
                                       c(yes = 1, no = 2, Refused = tagged_na("a"))),
                     y = c(2.5, tagged_na("b"), 2, 3)), "tagged.dta")

write_sas(data.frame(id = c("001", "01", "1", ""), visit = 0:3,
                     day = as.Date("2021-01-30") + c(0, 1, NA, 3),
                     y = c(2.5, tagged_na("A"), -77, 0)), "trial.sas7bdat")
