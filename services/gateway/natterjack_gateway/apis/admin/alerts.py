from litestar.params import FromPath
from msgspec import Struct

from natterjack_contracts.errors import not_found
from natterjack_gateway.edge.auth.webhook_token import webhook_token
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_store.alerting import alert_history, alert_queue
from natterjack_store.alerting.alert_history import (
    MAX_ID,
    AlertFilter,
    AlertNotification,
    NotificationFilter,
    PastAlert,
)


class Resent(Struct):
    queued: int


class WebhookToken(Struct):
    token: str


@route("GET", "/admin/alerts", access="admin", query=AlertFilter, reply=list[PastAlert])
async def list_alerts(request: Call) -> list[PastAlert]:
    """List the alerts that came, newest first."""
    return await request.gateway.database.read(alert_history.list_alerts, request.read_query(AlertFilter))


@route("GET", "/admin/alerts/notifications", access="admin", query=NotificationFilter, reply=list[AlertNotification])
async def list_notifications(request: Call) -> list[AlertNotification]:
    """List the notifications that are pending, sent or failed, newest first."""
    return await request.gateway.database.read(alert_history.list_notifications, request.read_query(NotificationFilter))


@route("POST", "/admin/alerts/notifications/{notification_id:int}/resend", access="admin", reply=AlertNotification)
async def resend_notification(request: Call, notification_id: FromPath[int]) -> AlertNotification:
    """Try a failed or pending notification again now."""
    if not 0 < notification_id <= MAX_ID:
        raise not_found("Notification")
    database, destinations = request.gateway.database, request.gateway.settings.alerts.destinations()
    await database.write(alert_queue.resend, notification_id, destinations.values())
    return await database.read(alert_history.get_notification, notification_id)


@route("POST", "/admin/alerts/notifications/resend", access="admin", reply=Resent)
async def resend_failed_notifications(request: Call) -> Resent:
    """Try every failed notification again."""
    destinations = request.gateway.settings.alerts.destinations()
    return Resent(await request.gateway.database.write(alert_queue.resend_failed, destinations.values()))


@route("GET", "/admin/alerts/token", access="admin", reply=WebhookToken)
async def get_webhook_token(request: Call) -> WebhookToken:
    """Show the credential that Alertmanager needs."""
    return WebhookToken(webhook_token(request.gateway))
