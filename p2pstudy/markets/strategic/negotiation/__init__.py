"""The peers' negotiation, which ends at the result of the DSO's central program."""
