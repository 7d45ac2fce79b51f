def batches() -> None:
    pass
