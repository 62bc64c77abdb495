"""Jobs that take no time, for the tests of tables and pictures."""

# Each question, with some of the words that describe it.
MEASURES = {
    "overflow": "before the network is next empty",
    "within": "at some moment up to time 5",
    "tail": "share of time",
    "loss": "that are lost",
    "abandonment": "that give up waiting",
}
# Names that YAML, a spreadsheet, LaTeX or matplotlib would act on, as CSV and LaTeX must have them.
AWKWARD_NAMES = {
    "1e3": ("1e3", "1e3"),
    "no": ("no", "no"),
    "=A1": ("'=A1", "=A1"),
    "_x": ("_x", r"\_x"),
    "007": ("007", "007"),
    "a$b$": ("a$b$", r"a\$b\$"),
    "[bold]": ("[bold]", "{[}bold{]}"),
}


def desk_job(measure, **keys):
    desk = {"arrivals": 1, "service": 2, "abandon_rate": 0.1, "capacity": "n"}
    question = {"measure": "overflow", "within": 5} if measure == "within" else {"measure": measure}
    return {"network": {"nodes": {"desk": desk}}, "seed": 1, "rel_error": 0.05} | question | keys
