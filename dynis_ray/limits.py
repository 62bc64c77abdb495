"""Limits on input, far above real use. Past one, a job is refused before any work starts."""

FILE_BYTES = 4 * 2**20
NESTING = 16
ALIASES = 1_000
VALUES = 500_000  # in one job, with aliases expanded
NAME_LENGTH = 200
NODES = 1_000
SERVERS = 10_000  # at one node
JUMPS = 20_000  # arrival streams plus nonzero routing probabilities
PHASES = 2_000  # of the background
LAW_PHASES = 100  # of one arrival gap or service
SCV = 1e6
BATCH = 1_000  # jobs
EVENTS = 200_000
CAPACITY = 1_000_000  # n, and the jobs in one buffer
POINTS = 1_000
REPLICATIONS = 10**15
WITHOUT_A_HIT = 10**8  # replications after which a job that sets no number gives up
RATE_RATIO = 1e30  # the fastest jump's rate over the slowest's
PIECES = 2_048
TABLE_ENTRIES = 50_000_000  # in any one table that a kernel reads
WORKERS = 100_000  # on a cluster
LOCAL_WORKERS = 1_024
