"""Errors that a user can put right. The commands print them as one message and exit 2; anything else is a bug."""


class LeadupError(Exception):
    """A problem whose message names the cause and the remedy."""


class InputError(LeadupError, ValueError):
    """A file, option, setting or array cannot be used as given."""


class ModelError(LeadupError):
    """A model is damaged, too large, too new or not trusted."""


class BrokerError(LeadupError):
    """The broker cannot be reached, or refuses us."""
