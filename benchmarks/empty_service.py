"""A FastAPI app that does nothing. Loantide's own command serves it, so uvicorn's settings are the same."""

from unittest.mock import patch

from fastapi import FastAPI, Response

from loantide_service.cli import main

app = FastAPI()


@app.post("/empty")
async def empty() -> Response:
    return Response()


@app.get("/ready")
async def ready() -> Response:
    return Response()


if __name__ == "__main__":
    with patch("loantide_service.cli.installation.serving.create_app", return_value=app):
        main()
