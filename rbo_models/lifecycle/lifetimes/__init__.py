"""Times to failure: closed forms, ageing limit states and shocks."""
