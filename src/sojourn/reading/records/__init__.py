"""Files with a row for each policy, claim or scenario."""
