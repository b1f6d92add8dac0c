"""Simulation studies: does an interval cover the truth as often as it says?"""
