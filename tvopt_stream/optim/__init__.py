"""The mathematics: problems, sets, correctors and predictors."""
