from tests.streamer.inputs.conftest import listen

__all__ = ["listen"]
