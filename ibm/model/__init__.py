"""Reads, checks and resolves models."""

from ibm.model.files import load, loads
from ibm.model.model import Model

__all__ = ["Model", "load", "loads"]
