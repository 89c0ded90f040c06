"""CasADi's expression graphs count references without a lock, so only one thread may build or read one at a time."""

import threading

# The first call of a function in any thread takes it too, so nothing slow should be done under it in a service.
BUILDING = threading.RLock()
