/** The members that an environment variable lists, or all. */
export function chosen<Member>(variable: string, members: Record<string, Member>): [string, Member][] {
  const names = process.env[variable]?.split(',') ?? Object.keys(members);
  return names.map((name) => {
    if (!Object.hasOwn(members, name)) throw new Error(`${variable} takes ${Object.keys(members)}, not "${name}".`);
    return [name, members[name] as Member];
  });
}
