"""Shoal: acausal block diagrams compiled with CasADi, and secure distributed optimal coordination."""

from ._moved import keep_earlier_paths

keep_earlier_paths()
