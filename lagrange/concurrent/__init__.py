"""HiGHS on the whole model, in a process of its own beside the run.

A process, unlike a thread, can be held or ended at any moment, even within a long LP. Its callbacks never wait for
the run's Python code, and a crash in HiGHS loses nothing that the run has found.
"""
