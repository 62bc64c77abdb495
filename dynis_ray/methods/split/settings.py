"""Every number that tunes the method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # A pilot.
    paths: int = 400  # in a first round; fewer lose their diversity
    most_paths: int = 4000  # they double after a round in which they were starved,
    starved: float = 0.5  # as under this share of its last looks earned anything
    looks: int = 160  # in a first round; it takes about a hundred to pass a depth of 1e-10
    growth: tuple[float, ...] = 1, 1, 1.5, 2, 2.5, 3  # of both; a hard job needs data, not fits
    depth: float = 25.0  # levels; a deeper pilot takes longer strides, or no round would cross it
    pilot_bytes: float = 2**25  # for the states of all paths, so a large backlog gets fewer of them
    bins: int = 96  # of each feature, within which paths count as equally far out
    on_value: float = 0.4  # the share of the paths that V places,
    on_causes: float = 0.25  # that V places within each seldom cause,
    on_aim: float = 0.1  # and that the aim does; the rest push on single features
    beyond: float = 3.0  # times rarer than the event; no feature is pushed further
    ordinary: float = 0.6  # the share of the time that counts as ordinary
    # A fit.
    doubt: float = 0.2  # of the mean V of like states, which any state gets at least
    trace: float = 0.8  # the λ of TD(λ) for each level: how far a target trusts descendants
    replay: int = 2  # rounds whose looks a fit learns from
    sweeps: int = 2  # of a fit; each has new targets, from the net as it then is
    fit_steps: int = 400  # for as many looks as a first round has
    batch: int = 256
    learning_rate: float = 0.007
    fine: float = (
        3.0  # levels for each unit of the output, past which a sweep's steps are shortened
    )
    decay: float = 0.3  # of the first layer, so that a feature counts only where the data say so
    # Tuning.
    rounds: tuple[int, int] = 2, 24  # that reach the event, at least; and at most
    worth: float = 0.5  # tuning goes on while it has cost less than this share of the run
    progress: float = 1.2  # trials are noisy, so each round is presumed this much better
    stalled: float = 1 / 3  # of that share, once a round is shown to have gained less
    proven: int = 10  # families, from which a trial shows its cost and is a second opinion
    trial: float = 0.5  # the time of a trial run, over that of a round
    # A run.
    root_share: float = 1 / 8  # of the work
    top: float = 0.98  # the share of the reward that is earned below the highest level
    leap: float = 2.5  # levels that a path on its way to the event may climb between two looks,
    first_levels: float = 8.0  # at the pace that it has on these
    rush: float = 20.0  # N in an ordinary state at most, times the share of the shortest interval
    fall: float = 1.0  # the most that a level falls at one look
    leeway: float = 0.25  # events between looks in an outage, for each job; a look costs as much
    family_seconds: float = 20.0  # after which a family is taken to grow without end
    sample: int = 150  # the effective number of independent families at which a run may stop
    ghosts: bool = True  # whether seldom events are forced
    stalls: bool = True  # whether a service that has lasted very long is a cause
    pooled: bool = True  # whether alike nodes share their features


SETTINGS = Settings()
