"""Sends every study's alerts to a webhook. Run it once, with PREFECT_API_URL set.

python examples/notify.py https://hooks.example.org/riesz
"""

import sys
from datetime import timedelta

from prefect.automations import Automation
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.events.actions import SendNotification
from prefect.events.schemas.automations import EventTrigger, Posture


def notify_of_alerts(url: str) -> None:
    """Any of Prefect's notification blocks can stand in for the webhook."""
    block = CustomWebhookNotificationBlock(
        name="riesz", url=url, json_data={"subject": "{{subject}}", "body": "{{body}}"}
    )
    notification = SendNotification(
        block_document_id=block.save("riesz-alerts", overwrite=True),
        subject="{{ event.resource['prefect.resource.name'] }}: {{ event.payload.alert }}",
        body="{{ event.payload.message }}",
    )
    trigger = EventTrigger(expect={"riesz.alert.*"}, posture=Posture.Reactive, within=timedelta(0))
    Automation(name="riesz alerts", trigger=trigger, actions=[notification]).create()


if __name__ == "__main__":
    notify_of_alerts(sys.argv[1])
