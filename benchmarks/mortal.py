"""`mode3 serve`, except that the system kills it in a write that passes its limit on a file's size."""

import resource
import signal
import sys

from mode3.cli import main

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    sys.argv.insert(1, "serve")
    main()
