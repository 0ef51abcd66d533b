"""The entry point that installed scripts import."""

from ._command.main import main as main
