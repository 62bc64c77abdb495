"""The methods, by name. Each is imported when it is first used, so a small run loads little."""

METHODS = {
    "guided": "guided.plan:Guided",
    "exact": "exact:Exact",
    "crude": "crude:Crude",
    "reversal": "reversal:Reversal",
    "subsolution": "subsolution.plan:Subsolution",
    "static": "subsolution.plan:Subsolution",
}
