"""The methods, by name. Each is imported when it is first used, so a small run loads little."""

METHODS = {
    "guided": "guided.plan:Guided",
    "split": "split.plan:Split",
    "exact": "exact:Exact",
    "crude": "crude.plan:Crude",
    "reversal": "reversal:Reversal",
    "subsolution": "subsolution.plan:Subsolution",
    "static": "subsolution.plan:Subsolution",
}
