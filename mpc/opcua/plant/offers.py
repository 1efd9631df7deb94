"""Chooses the best of what a server offers: an endpoint, and a policy for the user's token."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from asyncua import ua
from asyncua.crypto import security_policies

from mpc.config.keys.plant import Security

# Best first.
POLICIES = {
    policy.URI: policy
    for policy in (
        security_policies.SecurityPolicyAes256Sha256RsaPss,
        security_policies.SecurityPolicyAes128Sha256RsaOaep,
        security_policies.SecurityPolicyBasic256Sha256,
    )
}
MODES: dict[Security, ua.MessageSecurityMode] = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_SHA1 = (security_policies.SecurityPolicyBasic256.URI, security_policies.SecurityPolicyBasic128Rsa15.URI)
_NONE = security_policies.SecurityPolicyNone.URI
_TOKEN_POLICIES = {
    # The channel hides the token, whatever its own policy.
    ua.MessageSecurityMode.SignAndEncrypt: (*POLICIES, _NONE, *_SHA1),
    ua.MessageSecurityMode.Sign: tuple(POLICIES),
    # Security was declined, and weak encryption is better than none.
    ua.MessageSecurityMode.None_: (*POLICIES, *_SHA1),
}


class Unacceptable(Exception):
    """The server is not one that we may talk to."""


def _short(uri: str | None) -> str:
    return str(uri).split("#")[-1]


def _token_policies(endpoint: ua.EndpointDescription, kind: ua.UserTokenType) -> list[ua.UserTokenPolicy]:
    """The endpoint's policies for this kind of user. One that names no security policy has the endpoint's."""
    return [
        replace(offer, SecurityPolicyUri=offer.SecurityPolicyUri or endpoint.SecurityPolicyUri)
        for offer in endpoint.UserIdentityTokens or ()
        if offer.TokenType == kind
    ]


def _best_token(
    offers: Sequence[ua.UserTokenPolicy], mode: ua.MessageSecurityMode
) -> ua.UserTokenPolicy | None:
    for uri in _TOKEN_POLICIES[mode]:
        for offer in offers:
            if offer.SecurityPolicyUri == uri:
                return offer
    # A password goes in clear text only to a server that takes it in no other way.
    unprotected = all(offer.SecurityPolicyUri == _NONE for offer in offers)
    return (
        offers[0] if offers and (unprotected or offers[0].TokenType == ua.UserTokenType.Anonymous) else None
    )


def choose_token_policy(
    endpoints: Iterable[ua.EndpointDescription], kind: ua.UserTokenType, mode: ua.MessageSecurityMode
) -> ua.UserTokenPolicy | None:
    """The safest policy for this kind of user.

    It is None if the endpoints do not list that kind at all, and the server then decides.
    """
    offers = [offer for endpoint in endpoints for offer in _token_policies(endpoint, kind)]
    best = _best_token(offers, mode)
    if offers and best is None:
        names = ", ".join(dict.fromkeys(_short(offer.SecurityPolicyUri) for offer in offers))
        raise Unacceptable(
            f"it takes a user's credentials only with {names}. Enable Basic256Sha256 or a newer policy for "
            'its users, or set security = "sign_and_encrypt"'
        )
    return best


def is_binary(endpoint: ua.EndpointDescription) -> bool:
    """Whether the endpoint is opc.tcp. A server may list HTTPS or WebSocket endpoints too."""
    return str(endpoint.EndpointUrl).startswith("opc.tcp")


def choose_endpoint(
    endpoints: Sequence[ua.EndpointDescription], security: Security, user: ua.UserTokenType | None = None
) -> ua.EndpointDescription:
    """The endpoint with the best policy, among those that admit this kind of user if any does."""
    mode = MODES[security]
    usable = [
        endpoint
        for uri in POLICIES
        for endpoint in filter(is_binary, endpoints)
        if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (uri, mode)
    ]
    admitting = [e for e in usable if user is not None and _best_token(_token_policies(e, user), mode)]
    if usable:
        return (admitting or usable)[0]
    offers = {f"{e.SecurityMode.name.rstrip('_')}/{_short(e.SecurityPolicyUri)}" for e in endpoints}
    raise Unacceptable(
        f'it does not offer "{security}" with Basic256Sha256 or a newer policy, only '
        f"{', '.join(sorted(offers))}. Enable it in the server, or set `security`"
    )
