"""The joint radio and optical likelihood."""
