"""The check of a result by sampling, which `Result.check` runs."""
