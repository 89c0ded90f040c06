"""Clients with certificates of their own, made with asyncua's tools and none of the product's."""

from contextlib import asynccontextmanager
from functools import cache

from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from opcua_softsensor.security import passwords
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.certificates import parse_certificate
from opcua_softsensor.security.roles import Role
from opcua_softsensor.security.trust import TrustList
from validation.rigs.processes import PATIENCE

PASSWORD = "correct horse"
CHEAP = (16, 1, 1)


@cache
def key_of(bits=2048):
    return rsa.generate_private_key(65537, bits)


class Program:
    """An OPC UA application. All share one key, as making one takes a while."""

    def __init__(self, name, days=365, bits=2048):
        self.uri, self.key = f"urn:test:{name}", key_of(bits)
        self.x509 = cert_gen.generate_self_signed_app_certificate(
            self.key, name, {}, [x509.UniformResourceIdentifier(self.uri)], [ExtendedKeyUsageOID.CLIENT_AUTH], days
        )
        self.der = self.x509.public_bytes(Encoding.DER)
        self.certificate = parse_certificate(self.der)

    def trusted_in(self, data_dir):
        TrustList(data_dir).accept(self.certificate)
        return self

    async def client(
        self,
        endpoint,
        user=None,
        password=PASSWORD,
        policy=security_policies.SecurityPolicyBasic256Sha256,
        mode=ua.MessageSecurityMode.SignAndEncrypt,
    ):
        """Not yet connected. It takes the server's certificate on trust."""
        client = plain_client(endpoint, user, password)
        offered = await plain_client(endpoint).connect_and_get_server_endpoints()
        client.application_uri = self.uri
        theirs = x509.load_der_x509_certificate(offered[0].ServerCertificate)
        client.security_policy = policy(theirs, self.x509, self.key, mode)
        client.uaclient.set_security(client.security_policy)
        return client

    @asynccontextmanager
    async def session(self, *arguments, **options):
        async with await self.client(*arguments, **options) as client:
            yield client


def plain_client(endpoint, user=None, password=PASSWORD):
    client = Client(endpoint, timeout=PATIENCE, watchdog_intervall=10 * PATIENCE)
    if user is not None:
        client.set_user(user)
        client.set_password(password)
    return client


def add_accounts(data_dir, **roles):
    """By default one named after each role. Their hashes are cheap."""
    cost, passwords.COST = passwords.COST, CHEAP
    try:
        for name, role in (roles or {role.name.lower(): role for role in Role}).items():
            Accounts(data_dir).add(name, role, PASSWORD)
    finally:
        passwords.COST = cost


async def new_subscription(client, *nodes, queue=1, keep_alive=10):
    """Its id, and the list that its notifications go to."""
    seen = []

    def receive(result):
        for notification in result.NotificationMessage.NotificationData:
            seen.extend(getattr(notification, "MonitoredItems", ()))

    request = ua.CreateSubscriptionParameters(50, 15_000, keep_alive, 0, True, 0)
    number = (await client.uaclient.create_subscription(request, receive)).SubscriptionId
    for result in await monitor(client, number, nodes, queue) if nodes else ():
        result.StatusCode.check()
    return number, seen


async def monitor(client, subscription, nodes, queue=1):
    items = [
        ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, ua.AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            ua.MonitoringParameters(ClientHandle=handle, QueueSize=queue),
        )
        for handle, node in enumerate(nodes)
    ]
    request = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Both, items)
    return await client.uaclient.create_monitored_items(request)


async def abandon(client):
    """As when its process is killed: the socket goes, and nothing is said."""
    client.uaclient.protocol.transport.abort()
    await client.disconnect()
