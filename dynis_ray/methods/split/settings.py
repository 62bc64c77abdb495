"""Every number that tunes the method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # A pilot.
    paths: int = 400  # fewer lose their diversity, and another round is better than more
    looks: int = 160  # in a round; it takes about a hundred to pass a depth of 1e-10
    pilot_bytes: float = 2**27  # for the states of all paths, so a large backlog gets fewer of them
    bins: int = 96  # of each feature, within which paths count as equally far out
    on_value: float = 0.65  # the share of the paths that V places; the rest push on single features
    ordinary: float = 0.6  # the share of the time that counts as ordinary
    # A fit.
    trace: float = 0.95  # the λ of TD(λ): how far a target trusts what descendants earned
    fit_steps: int = 800
    batch: int = 256
    learning_rate: float = 0.006
    # Tuning.
    rounds: tuple[int, int] = 2, 24  # that reach the event, at least; and at most
    worth: float = 0.5  # tuning goes on while it has cost less than this share of the run
    trial: float = 0.5  # the time of a trial run, over that of a round
    # A run.
    root_share: float = 1 / 8  # of the work
    top: float = 0.9  # the share of the reward that is earned below the highest level
    fall: float = 1.0  # the most that a level falls at one look
    most_gap: float = 2**16  # events between looks
    family_seconds: float = 20.0  # after which a family is taken to grow without end
    sample: int = 200  # the effective number of independent families at which a run may stop
    ghosts: bool = True
    pooled: bool = True


SETTINGS = Settings()
