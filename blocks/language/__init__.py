"""The modelling language: blocks, symbols, equations and wiring."""
