"""Encrypt the link to the kernels that run the chapters; ipykernel warns about a plain one."""

from typing import Any

from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient


class EncryptingKernelManager(AsyncKernelManager):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if self.has_trait("transport_encryption"):
            self.transport_encryption = "auto"


def setup(app: Any) -> dict[str, bool]:
    # Jupyter Book has no setting that reaches nbclient's kernel manager.
    create = NotebookClient.create_kernel_manager

    def create_encrypting(client: NotebookClient) -> Any:
        client.kernel_manager_class = EncryptingKernelManager
        return create(client)

    NotebookClient.create_kernel_manager = create_encrypting
    return {"parallel_read_safe": True}
