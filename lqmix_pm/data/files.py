def read_table(path):
    import rdata
    return next(iter(rdata.read_rda(path).values()))
