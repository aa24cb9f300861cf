"""Errors that the user can fix."""


class WavegridError(Exception):
    """Bad input, settings or environment. The message is one line: the cause and the remedy."""


class CheckpointError(WavegridError):
    """A checkpoint is damaged, of a newer format, or made with other settings."""
