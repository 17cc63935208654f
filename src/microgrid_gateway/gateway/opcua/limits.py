"""What the server allows its clients. ServerCapabilities and docs/security.md state these."""

# A connection that has not signed in counts too, so one address may hold only some of them.
MAX_CONNECTIONS = 100
MAX_STRANGERS_PER_ADDRESS = 50
SIGN_IN_WITHIN_S = 30
MAX_SESSIONS = 50
MAX_ANONYMOUS_SESSIONS = 25
ANONYMOUS_COMMANDS = (2_000, 1)  # from one address: at once, and then one in so many seconds
SESSION_TIMEOUT_S = (5, 600)
# A client renews a channel's keys with a quarter of this left. asyncua answers with the old ones, expired or
# not, until it next hears from the client. So that quarter must outlast the silence that a session may keep.
CHANNEL_LIFETIME_S = 3600

# Of a request. Responses are bounded by the number of operations that a request may hold.
MAX_MESSAGE_BYTES = 4 * 2**20
MAX_MESSAGE_BYTES_BEFORE_SIGN_IN = 2**16
SMALLEST_CHUNK_BYTES = 8192  # as OPC UA Part 6 lays down
LARGEST_CHUNK_BYTES = 65535
# Kept for a client that does not take its answers, or does not acknowledge them.
MAX_UNSENT_BYTES = 32 * 2**20
MAX_UNACKNOWLEDGED_MESSAGES = 20

MAX_SUBSCRIPTIONS_PER_SESSION = 50
MAX_SUBSCRIPTIONS = MAX_SESSIONS * MAX_SUBSCRIPTIONS_PER_SESSION
# Ten clients can each watch all of a site with 770 meters, which has about 15,000 variables.
MAX_MONITORED_ITEMS_PER_SESSION = 25_000
MAX_MONITORED_ITEMS = 10 * MAX_MONITORED_ITEMS_PER_SESSION
MAX_QUEUE_SIZE = 100  # of a monitored value
MAX_EVENT_QUEUE_SIZE = 10_000
MIN_PUBLISHING_INTERVAL_MS = 50
MAX_PUBLISHING_INTERVAL_MS = 3_600_000

# Operations in one request.
MAX_NODES_PER_READ = 10_000
MAX_NODES_PER_WRITE = 2_000
MAX_NODES_PER_BROWSE = 1_000
MAX_NODES_PER_TRANSLATE = 1_000
MAX_NODES_PER_METHOD_CALL = 100
MAX_NODES_PER_HISTORY_READ = 100
MAX_MONITORED_ITEMS_PER_CALL = 10_000
