"""Premiums, reserves, annuities, sensitivities and select rates, built on the engines."""
