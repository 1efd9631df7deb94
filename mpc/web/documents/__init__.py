"""The JSON API's documents: users' units, POSIX times, and null for what is not known."""

from mpc.web.documents.site import site_document
from mpc.web.documents.status import status_document
from mpc.web.documents.trends import audit_document, history_document, plan_document

__all__ = ["audit_document", "history_document", "plan_document", "site_document", "status_document"]
