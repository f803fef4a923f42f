"""Static records: from a setting's text to dnslib's record data."""

import ipaddress
import re
from typing import Annotated, Literal

import dnslib
from pydantic import Field

from agent.dns.names import Name, target_name
from agent.inputs.schema import Model

_MX = re.compile(r"([0-9]{1,5})\s+(\S+)")
_CAA = re.compile(r'(0|128)\s+([a-z0-9]{1,15})\s+"?([ !#-~]*)"?')
_LONGEST_STRING = 255


class StaticRecord(Model):
    """One [[dns.records]] entry."""

    name: str
    type: Literal["A", "AAAA", "CAA", "CNAME", "MX", "TXT"]
    value: Annotated[str, Field(min_length=1, max_length=2048)]

    def data(self, zone: Name) -> dnslib.RD:
        """Raises ValueError if the value does not suit the type."""
        value = self.value.strip()
        if self.type == "TXT":
            text = self.value.encode()
            starts = range(0, len(text), _LONGEST_STRING)
            return dnslib.TXT([text[start : start + _LONGEST_STRING] for start in starts])
        if self.type == "CNAME":
            return dnslib.CNAME(target_name(value, zone))
        if self.type == "MX":
            if not (mx := _MX.fullmatch(value)) or int(mx[1]) > 0xFFFF:
                raise ValueError('write a preference and a host, such as "10 mail.example.net"')
            return dnslib.MX(() if mx[2] == "." else target_name(mx[2], zone), int(mx[1]))
        if self.type == "CAA":
            if not (caa := _CAA.fullmatch(value)):
                raise ValueError('write flags, a tag and a value, such as "0 issue ca.example"')
            return dnslib.CAA(int(caa[1]), caa[2], caa[3])
        address = address_data(value)
        if type(address).__name__ != self.type:
            raise ValueError("an A record takes an IPv4 address, and AAAA an IPv6 address")
        return address


def address_data(address: str | bytes) -> dnslib.RD:
    octets = tuple(ipaddress.ip_address(address).packed)
    return dnslib.A(octets) if len(octets) == 4 else dnslib.AAAA(octets)
