"""The elementary signal estimators, which turn the received signal into LLRs. Each has one file."""
