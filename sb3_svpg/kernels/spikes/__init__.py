"""Decisions spike by spike, and STDP."""
