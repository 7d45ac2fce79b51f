"""Instances, plans, their verification, file formats and recipes. `netdesign` is its public face."""

__all__: list[str] = []
