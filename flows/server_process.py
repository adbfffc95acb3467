"""The process that is Prefect's server. It prints its port, or why it cannot have it."""

import json
import os
import socket
import sys

from sojourn.collector import collect_less_often
from sojourn.flows.children import when_parent_ends


def _serve(port: int, is_private: bool) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        print(os.strerror(error.errno or 0))
        return
    port = listener.getsockname()[1]
    print(port, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # Its API can start programs, so no page from elsewhere in the user's browser may call it.
    os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = f"http://127.0.0.1:{port}"

    import uvicorn
    from prefect.server.api.server import create_app
    from starlette.middleware.trustedhost import TrustedHostMiddleware

    # An ephemeral one has no UI and no schedules, and only records.
    app = TrustedHostMiddleware(create_app(ephemeral=is_private), ["127.0.0.1", "localhost"])
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2))
    when_parent_ends(lambda: setattr(server, "should_exit", True))
    server.run([listener])


if __name__ == "__main__":
    collect_less_often()
    _serve(*json.loads(sys.argv[1]))
