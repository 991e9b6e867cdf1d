library(testthat)
library(catebands)

test_check("catebands")
