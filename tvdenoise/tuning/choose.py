def choose_lams(*a):
    raise NotImplementedError
